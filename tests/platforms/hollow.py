"""A board's real clocks and pads around next to no logic, which places and routes in seconds."""

from amaranth import Cat, Module, Signal, Value
from amaranth.lib.memory import Memory
from amaranth.lib.wiring import In

from dmdctl.platforms.chip.top import Top


def through_block_ram(m, word):
    """As words on their way to the SDRAM go: from a block RAM, through two registers."""
    m.submodules.ram = ram = Memory(shape=32, depth=512, init=[])
    write, read = ram.write_port(domain="memory"), ram.read_port(domain="memory")
    m.d.comb += [write.en.eq(1), write.data.eq(word), Cat(write.addr, read.addr).eq(word)]
    late = Signal(64)
    m.d.memory += late.eq(Cat(read.data, late))
    return Cat(late[32:], word[32:])


def hollow(ports, target, features):
    """A design for `Flow`. In each domain, a shift register joins the inputs to the outputs."""
    top = Top(ports, target, features)
    m, sides = Module(), {}
    for path, member, port in top.controller.signature.flatten(top.controller):
        domain = {"sdram": "memory", "video": "pixel", "pins": "ref"}.get(path[0], "sync")
        sides.setdefault(domain, ([], []))[member.flow != In].append(Value.cast(port))
    passed = Signal()
    for domain, (inputs, outputs) in sides.items():
        taken, shifted = Signal(len(Cat(inputs))), Signal(len(Cat(outputs)) + 2)
        m.d[domain] += [
            taken.eq(Cat(passed, taken) ^ Cat(inputs)),
            shifted.eq(Cat(taken[-1] ^ shifted[-1], shifted)),
        ]
        given = through_block_ram(m, shifted) if domain == "memory" else shifted
        m.d.comb += Cat(outputs).eq(given)
        passed = shifted[-1]
    m.d.comb += Signal(attrs={"keep": 1}).eq(passed)
    top.controller.elaborate = lambda platform: m
    return top
