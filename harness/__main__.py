from mccbench.cli.main import main

main()
