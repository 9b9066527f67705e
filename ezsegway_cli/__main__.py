from ezsegway_cli.main import main

raise SystemExit(main())
