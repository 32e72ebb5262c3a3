"""Fills in a block with the value that is held of each tracked node."""

from estimators._news import Array, News
from netsim import kernel


@kernel
def hold(sender: Array, value: Array, nodes: Array, held: Array, guesses: Array) -> None:
    """Where each slot brings at most one packet, which is fresh."""
    if len(nodes) == 1:  # A lone guess stays in a register.
        guess, node = held[0], nodes[0]
        for at in range(len(sender)):
            guess = value[at] if sender[at] == node else guess
            guesses[at, 0] = guess
        return
    for at in range(len(sender)):
        row, source, latest = guesses[at], sender[at], float(value[at])
        for column in range(len(nodes)):
            row[column] = latest if source == nodes[column] else held[column]
        held = row


@kernel
def hold_newest(news: News, held: Array, guesses: Array) -> None:
    """Where a slot may bring several, and old ones."""
    place = 0
    for at in range(len(guesses)):
        for column in range(len(held)):
            guesses[at, column] = held[column]
        held = guesses[at]
        while place < len(news.at) and news.at[place] == at:
            held[news.column[place]] = news.value[place]
            place += 1
