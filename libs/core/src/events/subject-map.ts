import type { EventInput } from './event.js';

/**
 * Subjects and the types of their bodies. It is empty, and nothing is checked, until an app fills it:
 *
 *     declare module 'nestjs-kanthorq' {
 *       interface SubjectMap { 'order.created': Order; 'audit.>': AuditEntry }
 *     }
 */
export interface SubjectMap {}

type Declared = keyof SubjectMap & string;
type Tokens<Text extends string> = Text extends `${infer Head}.${infer Rest}`
  ? [Head, ...Tokens<Rest>]
  : [Text];

/** Whether some subject matches both lists of tokens. */
type Overlap<A, B> = A extends ['>']
  ? true
  : B extends ['>']
    ? true
    : [A, B] extends [[infer HeadA, ...infer RestA], [infer HeadB, ...infer RestB]]
      ? '*' extends HeadA | HeadB
        ? Overlap<RestA, RestB>
        : HeadA extends HeadB
          ? Overlap<RestA, RestB>
          : false
      : [A, B] extends [[], []]
        ? true
        : false;

/** The entries of the map that a subject or filter touches. */
type Matching<Filter extends string> = Filter extends string
  ? { [Key in Declared]: true extends Overlap<Tokens<Key>, Tokens<Filter>> ? Key : never }[Declared]
  : never;

/** The subjects that an entry stands for, as nearly as a string type can say. */
type Spelled<Key extends string> = Key extends '>'
  ? string
  : Key extends `${infer Prefix}.>`
    ? Spelled<Prefix> | `${Spelled<Prefix>}.${string}`
    : Key extends `${infer Before}*${infer After}`
      ? `${Before}${string}${Spelled<After>}`
      : Key;

type IsEmpty = [Declared] extends [never] ? true : false;

/** What `send` takes: any event, or one that the map declares. */
export type OutgoingEvent = IsEmpty extends true
  ? EventInput
  : { [Key in Declared]: EventInput<SubjectMap[Key], Spelled<Key>> }[Declared];

/** The subject and body of each declared event that a filter matches, as a union that `subject` narrows. */
export type DeclaredEvent<Filter extends string> = {
  [Key in Matching<Filter>]: { subject: Spelled<Key>; body: SubjectMap[Key] };
}[Matching<Filter>];

/** Whether the `T` of `Message<T>` is a filter that matches the map, and not the type of a body. */
export type IsDeclaredFilter<T> = 0 extends 1 & T
  ? false
  : [T] extends [string]
    ? string extends T
      ? false
      : [Matching<T>] extends [never]
        ? false
        : true
    : false;

/** The body of the declared events that a filter matches. */
export type BodyOf<Filter extends string> = SubjectMap[Matching<Filter>];
