from hydrorel.cli import main

main()
