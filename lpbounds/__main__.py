from lpbounds.cli.main import run

run()
