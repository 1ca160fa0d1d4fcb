import { Exit, Failure } from '../exit.js';

export function badLine(line: number, problem: string): Failure {
  return new Failure(Exit.badInput, `Nothing was published, because of line ${line}: ${problem}`);
}
