"""The questions that a report answers, in the page's order."""

from enum import Enum


class Question(Enum):
    """Each has its heading, and the sentence that stands under it if its tables have no finding."""

    ESTIMATES = "What is delivered on the true channel?", "Each design knows only an estimate of the channel."
    SOLVERS = "Which solver reaches the optimum, and how fast?", "Each answer is judged by its certificate."
    CONVERGENCE = "How do the methods converge?", "Each iterate is judged as a final answer is, off the clock."
    PRECODERS = "How close do the precoders come?", "Each precoder is scored on the same channels as the optimum."
    OPTIMUM = "What can be reached?", "Each value is the best that any solver's answer is certified to reach."
    COGNITION = "What does cognition gain?", "Each scheme is set beside the primary radio alone."
    FAIRNESS = "What does fairness cost?", "The users' rates under max-min fairness stand beside the best sum rate's."

    def __init__(self, heading: str, sentence: str) -> None:
        self.heading, self.sentence = heading, sentence
