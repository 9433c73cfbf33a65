from edgepred.cli import main

main(prog_name="edgepred")
