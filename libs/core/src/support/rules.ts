import { KanthorQError } from './errors.js';
import { isLongerThan, isStorable, quote } from './text.js';

/** What an option must be, as a test and in words. */
export interface Rule {
  expected: string;
  test(value: unknown): boolean;
  /** The value may hold a password, so it is never shown. */
  secret?: boolean;
}

/** The longest delay that Node's timers take. */
export const MAX_TIMER = 2 ** 31 - 1;
/** About 3,000 years: far enough for anybody, and safe to add to a time. */
export const MAX_DURATION = 1e14;

export function wholeNumber(min: number, max: number = MAX_TIMER): Rule {
  return {
    expected: `a whole number from ${min} to ${max}`,
    test: (value) => Number.isInteger(value) && (value as number) >= min && (value as number) <= max,
  };
}

export function milliseconds(min: number, max: number = MAX_TIMER): Rule {
  return {
    expected: `a number of milliseconds from ${min} to ${max}`,
    test: (value) => typeof value === 'number' && value >= min && value <= max,
  };
}

export function oneOf(...choices: unknown[]): Rule {
  return { expected: choices.map(quote).join(' or '), test: (value) => choices.includes(value) };
}

export function either(...rules: Rule[]): Rule {
  return {
    expected: rules.map((rule) => rule.expected).join(', or '),
    test: (value) => rules.some((rule) => rule.test(value)),
  };
}

export function listOf(rule: Rule, minLength = 0): Rule {
  return {
    expected: `${minLength > 0 ? 'a non-empty' : 'an'} array, each item ${rule.expected}`,
    test: (value) =>
      Array.isArray(value) && value.length >= minLength && value.every((item) => rule.test(item)),
  };
}

export function withMethods(...methods: string[]): Rule {
  return {
    expected: `an object with the methods ${methods.join(', ')}`,
    test: (value) =>
      methods.every((name) => typeof (Object(value) as Record<string, unknown>)[name] === 'function'),
  };
}

export function text(maxLength: number): Rule {
  return {
    expected: `a string of 1 to ${maxLength} characters, without NUL or lone surrogates`,
    test: (value) =>
      typeof value === 'string' && value !== '' && !isLongerThan(value, maxLength) && isStorable(value),
  };
}

export const aBoolean: Rule = oneOf(true, false);
export const anything: Rule = { expected: 'anything', test: () => true };
export const aFunction: Rule = { expected: 'a function', test: (value) => typeof value === 'function' };

export const anObject: Rule = {
  expected: 'an object',
  test: (value) => typeof value === 'object' && value !== null && !Array.isArray(value),
};

export const aDate: Rule = {
  expected: 'a valid Date',
  // Not instanceof: under jest, the Date of a test is another class than Node's.
  test: (value) => Object.prototype.toString.call(value) === '[object Date]' && !Number.isNaN(Number(value)),
};

const nameText = text(256);

/** The name of a stream, a consumer or a subscription. */
export const aName: Rule = {
  expected: 'a string of 1 to 256 characters, without control characters or lone surrogates',
  test: (value) => nameText.test(value) && !/\p{Cc}/u.test(value as string),
};

export function check(label: string, value: unknown, rule: Rule): void {
  if (rule.test(value)) return;
  const found = rule.secret ? '' : `, but it is ${quote(value)}`;
  throw new KanthorQError('INVALID_OPTION', `${label} must be ${rule.expected}${found}.`);
}

/** Refuses unknown options too, because a misspelt one would silently do nothing. */
export function checkOptions<Options extends object>(
  owner: string,
  options: Options,
  rules: Record<keyof Options, Rule>,
  required: (keyof Options & string)[] = [],
): void {
  check(`The options of ${owner}`, options, { ...anObject, secret: true });
  const values = options as Record<string, unknown>;
  for (const name of new Set([...Object.keys(values), ...required])) {
    if (!Object.hasOwn(rules, name)) {
      const known = Object.keys(rules).join(', ');
      throw new KanthorQError(
        'INVALID_OPTION',
        `${owner} has no option ${quote(name)}. Its options are: ${known}.`,
      );
    }
    const key = name as keyof Options & string;
    if (values[name] !== undefined || required.includes(key)) {
      check(`The option "${name}" of ${owner}`, values[name], rules[key]);
    }
  }
}
