from dataclasses import replace

from edge_runtime.model.trained_on import CARD_KEY, day_hashes, hashes_for_card, was_trained_on
from firmware_bridge.demo import simulated_person
from tests.forecast.making import model, readings


def test_a_card_recognises_part_of_a_training_recording_and_no_stranger():
    known, stranger = (list(simulated_person(days=5, seed=seed)) for seed in (0, 1))
    card = replace(model().card, data={CARD_KEY: hashes_for_card([day_hashes(known), []])})
    assert was_trained_on(card, known[500:1200])
    assert not was_trained_on(card, stranger)
    assert not was_trained_on(replace(card, data={}), known)


def test_a_day_with_so_few_readings_that_they_could_be_guessed_is_not_listed():
    assert day_hashes(readings([100] * 47)) == []
