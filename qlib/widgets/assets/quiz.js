// Marks the quizzes on the page. Jupyter runs this once for each quiz, so it declares nothing global.
(() => {
  const DECIMAL = /^[+-]?(\d+\.?\d*|\.\d+)(e[+-]?\d+)?$/;

  function readDecimal(text) {
    if (/^[+-]?[1-9]\d{0,2},\d{3}$/.test(text)) {
      throw new Error(`That could mean ${text.replace(",", "")} or ${text.replace(",", ".")}. Type one of those.`);
    }
    const grouped = /^[+-]?[1-9]\d{0,2}(,\d{3})+(\.\d*)?$/.test(text);
    const plain = grouped ? text.replaceAll(",", "") : text.replace(",", ".");
    if (!DECIMAL.test(plain)) throw new Error("Type a number, such as 0.25, 1/4 or 25%.");
    return Number(plain);
  }

  function readNumber(typed, unit) {
    let text = typed.trim().toLowerCase().replaceAll("−", "-");
    if (unit && text.endsWith(unit.toLowerCase())) text = text.slice(0, -unit.length).trim();
    if (/^\+?(inf|infinity|infinite|∞)$/.test(text)) return Infinity;
    if (text.endsWith("%")) return readDecimal(text.slice(0, -1).trim()) / 100;
    const slash = text.indexOf("/");
    if (slash < 0) return readDecimal(text);
    const [above, below] = [text.slice(0, slash), text.slice(slash + 1)].map((part) => readDecimal(part.trim()));
    if (below === 0) throw new Error("That divides by zero. For an infinite answer, type inf.");
    return above / below;
  }

  function response(quiz) {
    const field = quiz.querySelector("input[type=text]");
    if (field) return readNumber(field.value, quiz.dataset.unit);
    const chosen = quiz.querySelector("input:checked");
    if (!chosen) throw new Error("Choose an answer first.");
    return Number(chosen.value);
  }

  function matches(reply, number, slack = 1) {
    const value = Number(reply.dataset.value.replace("inf", "Infinity"));
    return number === value || Math.abs(number - value) <= slack * Number(reply.dataset.margin) * (1 + 1e-9);
  }

  function show(quiz, shown) {
    for (const reply of quiz.querySelector(".qlib-replies").children) reply.hidden = reply !== shown;
  }

  function say(quiz, verdict, sentence) {
    const other = quiz.querySelector(".qlib-other");
    other.className = verdict ? "qlib-other qlib-wrong" : "qlib-other";
    other.replaceChildren(Object.assign(document.createElement("strong"), { textContent: verdict }), ` ${sentence}`);
    show(quiz, other);
  }

  function mark(quiz) {
    let number;
    try {
      number = response(quiz);
    } catch (error) {
      say(quiz, "", error.message);
      return;
    }
    const replies = [...quiz.querySelectorAll("[data-value]")]; // the right one comes first
    const reply = replies.find((candidate) => matches(candidate, number));
    if (reply) show(quiz, reply);
    else if (matches(replies[0], number, 5)) say(quiz, "Close.", "Check your rounding, and keep more digits.");
    else say(quiz, "Not quite.", "Try again.");
    quiz.querySelector(".qlib-reveal").hidden = reply === replies[0];
  }

  for (const notice of document.querySelectorAll(".qlib-asleep")) notice.remove();
  if (window.qlibQuizzes) return;
  window.qlibQuizzes = true;

  // Listening on the document serves quizzes that are added later, too.
  const listen = (type, selector, act) => {
    const listener = (event) => {
      const quiz = event.target.closest?.(selector)?.closest(".qlib-quiz");
      if (quiz) act(quiz, event);
    };
    document.addEventListener(type, listener, true);
  };
  listen("click", ".qlib-check", mark);
  listen("click", ".qlib-reveal", (quiz) => show(quiz, quiz.querySelector(".qlib-solution")));
  listen("keydown", "input", (quiz, event) => event.key === "Enter" && mark(quiz));
  listen("input", "input", (quiz) => show(quiz, null));
})();
