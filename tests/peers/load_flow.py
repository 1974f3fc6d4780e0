"""pandapower's load flow of each case on standard input, as JSON. It has its own environment."""

import json
import math
import sys

import pandapower


def network_of(case):
    net = pandapower.create_empty_network()
    buses = {name: pandapower.create_bus(net, kv, name) for name, kv in case["buses"].items()}
    pandapower.create_ext_grid(net, buses[case["slack"]], vm_pu=1.0)
    for name, line in case["lines"].items():
        ends = buses[line["from_bus"]], buses[line["to_bus"]]
        high_kv, low_kv = case["buses"][line["from_bus"]], case["buses"][line["to_bus"]]
        r, x = line["resistance_ohm"], line["reactance_ohm"]
        if high_kv == low_kv:
            pandapower.create_line_from_parameters(net, *ends, 1, r, x, 0, 1, name=name)
        else:
            percent = 100 / low_kv**2  # per ohm, on 1 MVA
            pandapower.create_transformer_from_parameters(
                net,
                *ends,
                1,
                high_kv,
                low_kv,
                r * percent,
                math.hypot(r, x) * percent,
                0,
                0,
                name=name,
            )
    for name, bus in buses.items():
        pandapower.create_sgen(net, bus, 0, name=name)
    return net


def flows(case):
    net = network_of(case)
    for injections in case["steps"]:
        net.sgen[["p_mw", "q_mvar"]] = [
            [k / 1000 for k in injections[bus]] for bus in net.sgen.name
        ]
        pandapower.runpp(net, numba=False, tolerance_mva=1e-9)
        branches = [*net.line.name, *net.trafo.name]
        currents_ka = [*net.res_line.i_to_ka, *net.res_trafo.i_lv_ka]
        losses_mw = [*net.res_line.pl_mw, *net.res_trafo.pl_mw]
        yield (
            {f"{bus}.voltage_pu": v for bus, v in zip(net.bus.name, net.res_bus.vm_pu, strict=True)}
            | {f"{n}.current_a": 1000 * i for n, i in zip(branches, currents_ka, strict=True)}
            | {f"{n}.loss_kw": 1000 * p for n, p in zip(branches, losses_mw, strict=True)}
            | {"exchange_kw": 1000 * net.res_ext_grid.p_mw[0]}
            | {"exchange_kvar": 1000 * net.res_ext_grid.q_mvar[0]}
        )


if __name__ == "__main__":
    json.dump({name: list(flows(case)) for name, case in json.load(sys.stdin).items()}, sys.stdout)
