"""pypowsybl's own DC flows, in the order of a case's branches."""

import numpy as np


def their_flows(network, case):
    """With each island's mismatch on the bus that takes it in the converted case."""
    import pypowsybl

    from ccopf.formats.matpower.converter import converted_tables

    bus = converted_tables(case)[0]["bus"]
    electrical = network.get_bus_breaker_view_buses()["bus_id"].rename(index=str.strip)
    slack = [electrical[case.origins.bus_id[int(number) - 1]] for number in bus[bus[:, 1] == 3, 0]]
    chosen = {"slackBusSelectionMode": "NAME", "slackBusesIds": ",".join(slack)}
    parameters = pypowsybl.loadflow.Parameters(
        distributed_slack=False, read_slack_bus=False, write_slack_bus=False, provider_parameters=chosen
    )
    parameters.component_mode = pypowsybl.loadflow.ComponentMode.ALL_CONNECTED
    parameters.hvdc_ac_emulation = False
    pypowsybl.loadflow.run_dc(network, parameters)
    boundary = network.get_boundary_lines()
    ties = network.get_tie_lines().sort_index()
    flows = [
        network.get_lines()["p1"],
        boundary["p"][ties["boundary_line1_id"]],
        boundary["p"][~boundary["paired"]],
        network.get_2_windings_transformers()["p1"],
        network.get_3_windings_transformers()[["p1", "p2", "p3"]],
    ]
    return np.nan_to_num(np.concatenate([part.to_numpy(float).ravel() for part in flows]))
