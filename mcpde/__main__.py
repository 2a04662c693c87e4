from mcpde.cli import main

main()
