from treesweep.cli import main

main()
