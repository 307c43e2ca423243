"""What may be said, and the decoder that searches it."""

from dataclasses import dataclass, replace
from pathlib import Path

from asrtk.acoustic.model import Model
from asrtk.adaptation.steps import Terms
from asrtk.base.batch import log
from asrtk.base.errors import AsrtkError, UsageError
from asrtk.language.automaton import WordAutomaton
from asrtk.language.compiling import isolated_words, ngram_automaton, word_loop
from asrtk.language.pronounce import Pronouncer
from asrtk.search.decoder import Decoder, SearchOptions


@dataclass(frozen=True)
class SearchSpace:
    """What may be said. With nothing chosen: the model's language model, or else a loop over its words."""

    lm: Path | None = None
    grammar: Path | None = None
    isolated: bool = False
    word_loop: bool = False
    phone_loop: bool = False

    def __post_init__(self) -> None:
        if len(self.chosen) > 1:
            raise UsageError(f"{' and '.join(self.chosen)} exclude each other")

    @property
    def chosen(self) -> list[str]:
        return [f"`{name}=`" for name, value in vars(self).items() if value]

    @property
    def takes_text(self) -> bool:
        return not (self.grammar or self.isolated or self.phone_loop)

    def is_ngram(self, model: Model) -> bool:
        return self.lm is not None or (model.language_model is not None and not self.chosen)

    def automaton(self, terms: Terms | None = None) -> tuple[WordAutomaton, str] | None:
        """That of the file given, with its name."""
        if terms and terms.text and not self.takes_text:
            log.warning("%s settles what may be said, so your text is not used", self.chosen[0])
        if self.lm is not None:
            from asrtk.language.arpa import read_ngrams

            automaton = ngram_automaton(read_ngrams(self.lm))
            return terms.in_language_model(automaton) if terms else automaton, str(self.lm)
        if self.grammar is not None:
            from asrtk.language.jsgf import read_grammar

            return read_grammar(self.grammar), str(self.grammar)
        return None

    def decoder(
        self, model: Model, pronouncer: Pronouncer, options: SearchOptions, terms: Terms | None = None
    ) -> Decoder:
        options.refuse_whisper_options(model.name)
        if self.phone_loop:
            pronouncer = Pronouncer.of_phones(model.units)
            weight = model.search.lm_weight / 3 if options.lm_weight is None else options.lm_weight
            options = replace(options, lm_weight=weight)
        if given := self.automaton(terms):
            automaton, name = given
        elif model.language_model is not None and not self.chosen:
            automaton, name = model.language_model.value, f"the language model of {model.name}"
        else:
            words = [
                word for word in pronouncer.spoken_words if not (word.startswith("<") and word.endswith(">"))
            ]
            if not words:
                raise AsrtkError(f"{model.name} has no words; give them with `lexicon=`")
            automaton = isolated_words(words) if self.isolated else word_loop(words)
            units = "phones" if self.phone_loop else "words"
            name = f"{'one of' if self.isolated else 'a loop over'} {len(words)} {units}"
            if terms and terms.text and self.takes_text:
                automaton = replace(terms, terms=[]).in_language_model(automaton)
        if terms and terms.text and self.takes_text:
            name += ", mixed with your text"
        decoder = Decoder(pronouncer, automaton, model.search, options, name, guess=self.lm is not None)
        used = decoder.settings
        log.info(
            "searching %s: weight %g, word penalty %g, beam %g",
            name,
            used.lm_weight,
            used.word_penalty,
            used.beam,
        )
        return decoder
