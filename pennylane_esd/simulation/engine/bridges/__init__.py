"""The plans: ways to answer a request from the states of a circuit's parts.

``cheapest``
    Finds the plans that a circuit allows, and chooses one.
``no_bridge``
    The plan ``"dense"``: the parts are never joined.
``ideal_bridge``, ``state_products``
    The plan ``"trace"``: answers are traces of products of states.
``noisy_bridge``
    The plan ``"chain"``: states and bridge are a tensor network.
``heisenberg_picture``
    For a broadcast, the observable goes backwards through the gates that all elements share.
"""
