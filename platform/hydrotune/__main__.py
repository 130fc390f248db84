from hydrotune.cli import main

main()
