from dtvd.cli import main

main()
