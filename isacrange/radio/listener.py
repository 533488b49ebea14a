"""Getting another radio's frames, locked to the direct path, without sending anything."""

import time
from collections import Counter
from collections.abc import Iterator
from itertools import islice

from isacrange.core import notes
from isacrange.core.arrays import Array, first_row
from isacrange.radio.levels import is_clipped, path_db, set_rx_gain
from isacrange.radio.plan import Plan
from isacrange.radio.pluto import MOST_SAMPLES, Pluto
from isacrange.radio.sounder import PATIENCE_BLOCKS, SHORT_BLOCKS, NoLock, ReceivedFrame, send
from isacrange.settings.profile import likely_constellations
from isacrange.storage.header import Quality
from isacrange.waveform import clocks
from isacrange.waveform.overhearing import Decoder, Heard, known_frames

_WAITING_S = 5.0  # for a transmitter that was started at the same moment


class Listener:
    """A tuned radio that only receives. `take` is as a Sounder's."""

    def __init__(self, radio: Pluto, plan: Plan, tx: Array) -> None:
        """`tx` is what the other radio repeats, if it has our profile and seed."""
        self._radio = radio
        self._plan = plan
        self._expected = tx
        self._numerology = plan.numerology
        self._decoder = Decoder(plan.numerology, likely_constellations(plan.profile)) if plan.decode else None
        self._until = time.monotonic() + _WAITING_S
        self._failures = 0
        self._taken = 0
        self.dropped: Counter[str] = Counter()
        self.now = radio.now
        radio.stop_transmit_oscillator()

    def take(self, wanted: int) -> Iterator[ReceivedFrame]:
        plan = self._plan
        numerology = self._numerology
        before = self._taken
        if not before:  # the other radio may have come on since the last try
            set_rx_gain(self._radio, plan)
        if self._radio.sender and plan.payload.packets and before:  # it goes round, as `transmit` does
            send(self._radio.sender, plan, plan.payload.grid(plan.payload.labels(before)))
        count = plan.block_samples(wanted)
        count = min(2 * round(count * (1 + clocks.MOST_STRETCH) / 2) + 4 * numerology.symbol_samples, MOST_SAMPLES)
        block = self._radio.receive(count)
        asked = self._radio.asked_s
        # A first block that clips means that the other radio came on after the gain was picked, or else is too loud.
        came_on = not (before or self._failures % 2) and plan.profile.rx_gain_db is None and is_clipped(block)
        for first, heard in islice(
            self._frames_in(block - block.mean(-1, keepdims=True)), 0 if came_on or not block.size else wanted
        ):
            lock = heard.lock
            start = first + heard.lock.start
            samples = block[..., max(int(start), 0) :][..., : numerology.frame_samples]
            quality = Quality.CLIPPED * is_clipped(samples) | Quality.BROKEN * (not lock.whole)
            quality |= Quality.AFTER_LOSS * bool(self._failures and self._taken)
            self._failures = 0
            self._taken = self._taken + 1
            time_s = asked + (start + numerology.frame_samples / 2) / numerology.sample_rate_hz
            level = path_db(lock.level, plan, plan.profile.tx_gain_db, self._radio.read_back["rx_gain_db"])
            yield ReceivedFrame(
                heard.tx, lock.rx, heard.first_symbol, samples, time_s, Quality(quality), level, lock.snr_db, heard
            )
        if self._taken == before or block.shape[-1] < count:
            self._failures += 1
            self.dropped.update(["short" if block.shape[-1] < count else "lost lock"] * bool(self._taken))
        if self._failures >= (PATIENCE_BLOCKS if self._taken else 2) and time.monotonic() > self._until:
            raise NoLock(SHORT_BLOCKS if block.shape[-1] < count // 2 else self._why_nothing(first_row(block)))

    def _frames_in(self, block: Array) -> Iterator[tuple[int, Heard]]:
        """Each frame, and the sample from which its start counts."""
        first = 0
        found = False
        numerology = self._numerology
        plan = self._plan
        decoder = self._decoder
        if decoder:
            expected = decoder.constellation
            while block.shape[-1] - first > numerology.frame_samples + numerology.symbol_samples:
                undecided = decoder.undecided
                heard, used = decoder.next_frame(block[..., first:])
                if heard:
                    if decoder.constellation != expected and not found:
                        notes.warn(f"the payload is {decoder.constellation}, and not {expected}")
                    found = True
                    yield first, heard
                elif decoder.undecided > undecided and not found:
                    break
                first += used
        if found:
            return
        period = numerology.symbols // plan.payload.repeats
        for heard in known_frames(
            block, self._expected, numerology, period=period, from_any_symbol=plan.from_any_symbol
        ):
            yield 0, heard

    def _why_nothing(self, block: Array) -> str:
        if not clocks.from_prefixes(block - block.mean(), self._numerology, 256):
            if self._taken:
                return "the other radio's frames stopped: let `isacrange transmit` run for longer"
            return (
                "no frames of this waveform were heard: run `isacrange transmit` on another radio with the same "
                "profile and carrier, and turn an antenna towards it"
            )
        if is_clipped(block):
            return "the other radio is so loud that the receiver clips: lower --rx-gain, or its --tx-gain"
        if self._decoder:
            return (
                "the payload cannot be decided, since the direct path is too weak for its constellation: raise the "
                "other radio's --tx-gain, send a smaller --const, or give the --seed that it sends"
            )
        return (
            f"frames were heard, but not those of seed {self._plan.payload.seed}: give both radios the same --seed, "
            "--const and --symbols, or add --decode"
        )
