"""Scenes: a box, perhaps endless, with bodies that stand in it as they are given and are never cut out of it.

So the cost of building one grows in proportion to its shapes, and a ball stays a true ball. A plane scene is one in
three dimensions whose boxes go on for ever along z, and whose places all have z = 0.
"""
