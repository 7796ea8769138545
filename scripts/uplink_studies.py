"""What imperfect channel knowledge costs, and what designing for it wins back."""

from study import ALONE, figure, parse_flags, print_table

import linksim

if __name__ == "__main__":
    flags = parse_flags(__doc__, "uplink-studies", 1000)
    errors_db = [-30, -20, -15, -10, -5]
    over = {"uplink.csi_error_db": errors_db, "design.robust": [True, False]}
    sweep = linksim.sweep("paper", over=over, changes=ALONE | {"design.bound": "none"}, trials=flags.trials)
    with figure(flags.out, "channel_knowledge") as ax:
        sweep.plot(ax=ax)
    robust, naive = sweep["aircomp_mse"].T
    columns = {
        "error (dB)": errors_db,
        "robust": robust,
        "predicted": sweep["aircomp_mse_predicted"][:, 0],
        "naive": naive,
    }
    print_table("Measured AirComp MSE", columns | {"naive / robust": naive / robust})
