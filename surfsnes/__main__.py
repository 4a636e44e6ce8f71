import sys

from surfsnes.cli.main import main

sys.exit(main(sys.argv[1:]))
