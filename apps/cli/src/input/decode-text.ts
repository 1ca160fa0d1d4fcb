import { Exit, Failure } from '../exit.js';

/** Thrown once all the text before the fault has been yielded, so that its reader knows the line. */
export class UndecodableText extends Error {}

/** By the byte-order mark or, since JSON starts with an ASCII character, by where its zero byte is. */
function detectEncoding(start: Buffer): string {
  const hex = start.toString('hex', 0, 4);
  if (/^(fffe0000|0000|..000000)/.test(hex)) {
    throw new Failure(
      Exit.badInput,
      'Nothing was published: the input is UTF-32, or not text. Save it as UTF-8.',
    );
  }
  if (/^(fffe|..00)/.test(hex)) return 'utf-16le';
  return /^(feff|00)/.test(hex) ? 'utf-16be' : 'utf-8';
}

/** Reads UTF-8 or UTF-16. Anything else is refused, because a code page can only be guessed. */
export async function* decodeText(bytes: AsyncIterable<Buffer>): AsyncGenerator<string> {
  let start = Buffer.alloc(0);
  let decode: ((chunk?: Buffer) => Generator<string>) | undefined;
  for await (const chunk of bytes) {
    if (decode) yield* decode(chunk);
    else if ((start = Buffer.concat([start, chunk])).length >= 4) yield* (decode = decoderFor(start))(start);
  }
  if (!decode) yield* (decode = decoderFor(start))(start);
  yield* decode();
}

function decoderFor(start: Buffer): (chunk?: Buffer) => Generator<string> {
  const encoding = detectEncoding(start);
  const strict = new TextDecoder(encoding, { fatal: true });
  // The strict one does not say where it failed.
  const lenient = new TextDecoder(encoding);
  return function* (chunk) {
    const options = { stream: chunk !== undefined };
    const text = lenient.decode(chunk, options);
    try {
      strict.decode(chunk, options);
    } catch {
      yield text.slice(0, Math.max(0, text.indexOf('\ufffd')));
      throw new UndecodableText(`it is not valid ${encoding.toUpperCase()}. Save the file as UTF-8.`);
    }
    yield text;
  };
}
