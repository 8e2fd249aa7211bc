from chebyqmc.cli import main

main(prog_name="chebyqmc")
