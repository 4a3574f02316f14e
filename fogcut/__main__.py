import sys

from fogcut.cli.main import main

sys.exit(main())
