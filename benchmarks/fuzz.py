"""Coverage-guided fuzzing of one parser, with atheris (pip install atheris).

    python -m benchmarks.fuzz NAME [SECONDS]

Prints the shortest input for each place at which anything but a ModelError was raised.
"""

import sys
import traceback

import atheris

with atheris.instrument_imports(
    include=["qnet.tables", "qnet.loading", "qnet.planning.cases", "qnet.measurement"]
):
    from tests.fuzzing import WORDS, survives


def main():
    name, seconds = sys.argv[1], sys.argv[2] if sys.argv[2:] else "60"
    words, finds = [*WORDS[name].split(" "), " "], {}

    def one_input(data):
        # Half of all bytes stand for a word of the grammar.
        text = "".join(chr(byte) if byte < 128 else words[byte % len(words)] for byte in data)
        try:
            assert survives(name, text)
        except Exception as error:
            frame = [
                one
                for one in traceback.extract_tb(error.__traceback__)
                if "site-packages" not in one.filename
            ][-1]
            place = f"{frame.filename}:{frame.lineno}"
            if place not in finds or len(text) < len(finds[place]) / 2:
                finds[place] = text
                print(f"FOUND {place} {error!r:.100} {text!r}", flush=True)

    limits = [
        f"-max_total_time={seconds}",
        "-max_len=120",
        "-len_control=10",
        "-timeout=10",
        "-rss_limit_mb=2000",
    ]
    atheris.Setup([sys.argv[0], *limits], one_input)
    atheris.Fuzz()


if __name__ == "__main__":
    main()
