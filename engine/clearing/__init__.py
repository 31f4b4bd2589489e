"""Online clearing of expiring bids, after Blum, Sandholm and Zinkevich, "Online Algorithms for Market Clearing".

Each group of modules builds on those below it:

    market, terms                  orders, money and the feed; the settings
    policies, hedge, draws         who trades with whom; the random choices
    objectives                     how prices and a threshold become a graph
    greedy, selection              the paper's Algorithms 2.1 and 2.2, on that graph
    search, walk, eras             what makes Algorithm 2.2 fast
    graph                          vertices, and the queue in which they wait

`reference` is Algorithm 2.2 as published. Read it before `selection`, which is tested against it.
"""
