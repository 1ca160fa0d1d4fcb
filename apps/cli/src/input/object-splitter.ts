import { quote } from '../shared.js';
import { badLine } from './bad-line.js';

export interface ObjectText {
  text: string;
  /** Where it starts. */
  line: number;
}

const UNFINISHED = 'its JSON is unfinished. Look for a missing quote, comma or bracket.';

/**
 * Cuts text into its JSON objects as it arrives, whether they stand one to a line, indented, or in an array.
 * So a file of any size takes little memory, and every object knows its line. JSON.parse judges each.
 */
export class ObjectSplitter {
  line = 1;
  private inArray = false;
  private depth = 0;
  private quoted = false;
  private escaped = false;
  private previous = '';
  /** The last character outside strings and white space. */
  private token = '';
  private current: ObjectText = { text: '', line: 1 };

  *push(text: string): Generator<ObjectText> {
    let start = 0;
    for (let index = 0; index < text.length; index++) {
      const character = text.charAt(index);
      if (this.quoted) this.readQuoted(character);
      else if (character === '\r' || (character === '\n' && this.previous !== '\r')) this.line++;
      else if (this.depth === 0) {
        this.readBetweenObjects(character, text, index);
        start = index;
      } else if (this.readInObject(character)) {
        yield { text: this.current.text + text.slice(start, index + 1), line: this.current.line };
      }
      this.previous = character;
    }
    if (this.depth > 0) this.current.text += text.slice(start);
  }

  end(): void {
    if (this.depth > 0) throw badLine(this.current.line, UNFINISHED);
    if (this.inArray) throw badLine(this.line, 'the array has no "]". The file may have been cut short.');
  }

  private readQuoted(character: string): void {
    if (character === '\n' || character === '\r') throw badLine(this.line, UNFINISHED);
    if (character === '"' && !this.escaped) this.quoted = false;
    this.escaped = character === '\\' && !this.escaped;
  }

  private readBetweenObjects(character: string, text: string, index: number): void {
    if (character === '{') {
      this.depth = 1;
      this.token = character;
      this.current = { text: '', line: this.line };
    } else if (character === (this.inArray ? ']' : '[')) this.inArray = !this.inArray;
    // Besides commas and white space: the byte-order marks of joined files, and the end-of-file mark of DOS.
    else if (!/[\s,]/.test(character) && character !== '\u001a') {
      const found = text.slice(index, index + 40).split(/[\r\n]/)[0];
      throw badLine(
        this.line,
        `an event is a JSON object such as {"subject":"order.created","body":{}}, but this is ${quote(found)}.`,
      );
    }
  }

  /** Returns whether the object has ended. */
  private readInObject(character: string): boolean {
    if (character <= ' ') return false;
    // The next event has begun. Without this, one missing bracket would swallow the rest of the file.
    if (character === '{' && !':,['.includes(this.token)) throw badLine(this.current.line, UNFINISHED);
    this.token = character;
    if (character === '"') this.quoted = true;
    else if (character === '{' || character === '[') this.depth++;
    else if (character === '}' || character === ']') this.depth--;
    return this.depth === 0;
  }
}
