// Claude's questions, with their options and a box for one's own words.

import { h } from '../dom.js';
import { exact } from '../parts.js';
import { repaint } from '../state.js';

// answersOf reads a draft: the words if there are any, or else the chosen labels.
export const answersOf = ({ view }, draft) => view.questions.map((_, i) => draft.words[i]?.trim() || (draft.chosen[i] ?? []).join(', '));

export const questions = ({ id, view }, draft, enabled) => view.questions.map(({ question, options = [], multiSelect }, i) => {
  const chosen = draft.chosen[i] ?? [];
  const choose = (label, on) => {
    draft.chosen[i] = [...(multiSelect ? chosen.filter((other) => other !== label) : []), ...(on ? [label] : [])];
    draft.words[i] = '';
    repaint();
  };
  const write = ({ target }) => {
    draft.words[i] = target.value;
    draft.chosen[i] = [];
    repaint();
  };
  return h('fieldset.question', { disabled: !enabled },
    h('legend', exact(question)),
    options.map(({ label, description, preview }) => h('label.option',
      h('input', { type: multiSelect ? 'checkbox' : 'radio', name: `${id}-${i}`, checked: chosen.includes(label), onchange: ({ target }) => choose(label, target.checked) }),
      h('div', h('strong', exact(label)), description && h('p.muted', exact(description)), preview && h('pre.exact', exact(preview))))),
    h('input', { type: 'text', placeholder: 'Or your own words', 'aria-label': 'Your own answer', value: draft.words[i] ?? '', oninput: write }));
});
