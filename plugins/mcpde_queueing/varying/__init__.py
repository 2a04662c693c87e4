"""One queue whose drift and volatility vary with time (Mousavi and Glynn)."""
