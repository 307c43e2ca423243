"""The stated limits on inputs. They lie well above real files, and stop damaged ones from taking memory."""

MAX_LINE_CHARACTERS = 8_000_000
MAX_WHOLE_TEXT_CHARACTERS = 256_000_000  # of a file that is parsed in one piece
MAX_DOCUMENT_BYTES = 512 * 1024**2  # of an unpacked Word or Excel file
MAX_WRITING_CHARACTERS = 5_000_000  # of the user's text, ten novels; the rest is left out with a warning

MAX_UNPACKED_BYTES = 2 * 1024**3
MAX_GZIP_RATIO = 200  # real text shrinks 3 to 30 times
GZIP_RATIO_GRACE_BYTES = 4 * 1024**2  # a file that unpacks to less may have any ratio

MIN_SAMPLE_RATE = 1_000
MAX_SAMPLE_RATE = 768_000
MAX_CHANNELS = 64
MAX_UTTERANCE_HOURS = 12
MAX_STREAM_BYTES = 8 * 1024**3  # of a recording from a pipe or a file object, which may never end

MAX_NGRAM_ORDER = 20
MAX_NGRAMS = 200_000_000

MAX_GRAMMAR_CHARACTERS = 16_000_000
MAX_GRAMMAR_NESTING = 100  # of brackets and rule references together
MAX_GRAMMAR_ARCS = 1_000_000

MAX_CONFIG_CHARACTERS = 1_000_000
