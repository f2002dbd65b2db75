from dlalang.cli.main import main

main()
