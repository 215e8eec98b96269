"""Seeded random networks."""

import random
from typing import Annotated

from pydantic import Field

from polya_cli.networks.generators.base import Count, Edges, Generator, Probability


class BarabasiAlbert(Generator):
    """Preferential attachment: each new node brings `m` edges, starting from a complete graph on `m` nodes."""

    name = "barabasi-albert"
    nodes: Count
    m: Count

    def size(self) -> tuple[int, float]:
        return self.nodes, self.nodes * self.m

    def fault(self) -> str | None:
        return "m must be less than nodes" if self.m >= self.nodes else None

    def ties(self) -> Edges:
        import networkx as nx

        start = nx.complete_graph(max(self.m, 2))
        return nx.barabasi_albert_graph(self.nodes, self.m, seed=self.seed, initial_graph=start).edges


class ErdosRenyi(Generator):
    """Each pair is an edge with probability `p`, or exactly `edges` pairs are."""

    name = "erdos-renyi"
    nodes: Count
    p: Probability | None = None
    edges: Annotated[int, Field(ge=0)] | None = None

    def size(self) -> tuple[int, float]:
        return self.nodes, self.edges or (self.p or 0) * self.nodes**2 / 2

    def fault(self) -> str | None:
        if (self.p is None) == (self.edges is None):
            return "give either p or edges"
        pairs = self.nodes * (self.nodes - 1) // 2
        return f"edges can be at most {pairs:,}" if (self.edges or 0) > pairs else None

    def ties(self) -> Edges:
        import networkx as nx

        if self.p is None:
            return nx.gnm_random_graph(self.nodes, self.edges, seed=self.seed).edges
        return nx.fast_gnp_random_graph(self.nodes, self.p, seed=self.seed).edges


class WattsStrogatz(Generator):
    """A ring that joins each node to its `k` nearest, with each edge rewired with probability `p`."""

    name = "watts-strogatz"
    nodes: Count
    k: Count
    p: Probability

    def size(self) -> tuple[int, float]:
        return self.nodes, self.nodes * self.k / 2

    def fault(self) -> str | None:
        return "k must be even and less than nodes" if self.k % 2 or self.k >= self.nodes else None

    def ties(self) -> Edges:
        import networkx as nx

        return nx.watts_strogatz_graph(self.nodes, self.k, self.p, seed=self.seed).edges


class PostsAndUsers(Generator):
    """A connected bipartite graph, grown from one edge. Users are numbered first, then posts."""

    name = "posts-and-users"
    users: Count
    posts: Count
    edges: Count

    def size(self) -> tuple[int, float]:
        return self.users + self.posts, self.edges

    def fault(self) -> str | None:
        fewest, most = self.users + self.posts - 1, self.users * self.posts
        return None if fewest <= self.edges <= most else f"edges must be from {fewest:,} to {most:,}"

    def ties(self) -> Edges:
        chance = random.Random(self.seed)
        events = ["user"] * (self.users - 1) + ["post"] * (self.posts - 1)
        events += ["tie"] * (self.edges - len(events) - 1)
        chance.shuffle(events)
        ties, known, counts, owed = [(0, 0)], {(0, 0)}, [1, 1], 0

        def existing(side: int) -> int:
            # An end of a random edge is a node picked by degree.
            return chance.choice(ties)[side] if chance.random() < 0.5 else chance.randrange(counts[side])

        def join(user: int, post: int) -> None:
            ties.append((user, post))
            known.add((user, post))

        for event in events:
            if event == "user":
                join(counts[0], existing(1))
            elif event == "post":
                join(existing(0), counts[1])
            counts = [counts[0] + (event == "user"), counts[1] + (event == "post")]
            owed += event == "tie"
            # A tie waits while every existing pair is joined already.
            while owed and len(ties) < counts[0] * counts[1]:
                pair = existing(0), existing(1)
                if pair not in known:
                    join(*pair)
                    owed -= 1
        return ((user, self.users + post) for user, post in ties)
