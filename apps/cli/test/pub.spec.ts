import fs from 'node:fs/promises';
import os from 'node:os';
import path from 'node:path';
import { Readable } from 'node:stream';
import fc from 'fast-check';
import { describe, expect, it, onTestFinished } from 'vitest';
import { readEvents } from '../src/input/read-events.js';
import { setUpCli } from './harness.js';

const EVENTS = [
  { subject: 'order.created', body: { name: 'Zoë 😀 "}]\\' }, key: 'order-1' },
  { subject: 'order.paid', body: [1, { a: null }], metadata: { by: 'card' } },
];
const LINES = EVENTS.map((event) => JSON.stringify(event)).join('\n');
const GOOD = '{"subject":"a","body":1}\n';

async function parse(bytes: Buffer, chunkSize: number) {
  const chunks = [];
  for (let at = 0; at < bytes.length; at += chunkSize) chunks.push(bytes.subarray(at, at + chunkSize));
  const events = [];
  for await (const { event } of readEvents(Readable.from(chunks))) events.push(event);
  return events;
}

describe('reading files', () => {
  it.each(
    Object.entries({
      'JSON Lines': LINES,
      'a byte-order mark, CRLF and blank lines': `\ufeff\r\n${LINES.replace('\n', '\r\n \r\n')}\r\n\r\n`,
      'CR alone': LINES.replace('\n', '\r'),
      'joined files': `\ufeff${LINES.replace('\n', '\n\ufeff')}`,
      'an array': JSON.stringify(EVENTS),
      'an indented array': JSON.stringify(EVENTS, null, '\t'),
      'indented objects': EVENTS.map((event) => JSON.stringify(event, null, 2)).join('\n'),
      'UTF-16 LE': Buffer.from(`\ufeff${LINES}`, 'utf16le'),
      'UTF-16 BE': Buffer.from(`\ufeff${LINES}`, 'utf16le').swap16(),
      'UTF-16 LE without a mark': Buffer.from(LINES, 'utf16le'),
      'UTF-16 BE without a mark': Buffer.from(LINES, 'utf16le').swap16(),
    }),
  )('reads %s, however it arrives', async (_name, file) => {
    for (const chunkSize of [1, 7, 1000]) expect(await parse(Buffer.from(file), chunkSize)).toEqual(EVENTS);
  });

  it('keeps any JSON body', async () => {
    const keeps = fc.asyncProperty(fc.json(), fc.integer({ min: 1, max: 50 }), async (json, chunkSize) => {
      const [event] = await parse(
        Buffer.from(
          `{"id":"1.0", "body": [ 1.10,\n${JSON.stringify(JSON.parse(json), null, 1)} ] ,"subject":"body"}`,
        ),
        chunkSize,
      );
      expect(event!.body).toEqual({ text: `[1.10,${JSON.stringify(JSON.parse(json))}]` });
    });
    await fc.assert(keeps, { seed: 1 });
  });
});

describe('pub', () => {
  it('publishes from options', async () => {
    const { cli, q, stored } = await setUpCli();
    const result = await cli(
      'pub --stream billing --subject a.b --body {"n":1} --metadata x=1=2 --metadata y= --key k --count 3',
    );
    expect(result).toEqual({ code: 0, out: 'Published 3 events to "billing".\n', err: '' });
    const expected = { subject: 'a.b', body: { n: 1 }, metadata: { x: '1=2', y: '' }, key: 'k' };
    expect(await stored(q.stream('billing'))).toMatchObject([expected, expected, expected]);
    await cli('pub --subject a --body hello --raw --id mine');
    expect(await stored()).toMatchObject([{ id: 'mine', body: Buffer.from('hello') }]);
  });

  it('publishes a file, with --metadata beneath its own', async () => {
    const { json, stored } = await setUpCli();
    const directory = await fs.mkdtemp(path.join(os.tmpdir(), 'kanthorq-'));
    onTestFinished(() => fs.rm(directory, { recursive: true }));
    await fs.writeFile(path.join(directory, 'events.jsonl'), LINES);
    const result = await json(`pub --file ${directory}/events.jsonl --metadata by=import`);
    const events = await stored();
    expect(events).toMatchObject([{ ...EVENTS[0], metadata: { by: 'import' } }, EVENTS[1]]);
    expect(result).toEqual({ stream: 'default', count: 2, firstId: events[0]!.id, lastId: events[1]!.id });
  });

  it('reads a time with its zone as other tools write it', async () => {
    const { cli, stored } = await setUpCli();
    const times = ['2026-01-31 12:00:00Z', '2026-01-31 14:00:00+02', '2026-01-31T06:30:00.000000-0530'];
    const input = JSON.stringify(times.map((deliverAt) => ({ subject: 's', body: 0, deliverAt })));
    expect((await cli('pub', { input })).code).toBe(0);
    expect((await stored()).map(({ deliverAt }) => deliverAt)).toEqual(
      times.map(() => Date.UTC(2026, 0, 31, 12)),
    );
  });

  it('rounds no number, in or out', async () => {
    const { cli, q, stored } = await setUpCli();
    const body = '{"id":12345678901234567891,"big":1e999}';
    await cli(`pub --subject a --body ${body}`);
    await cli('pub', { input: `{"subject":"a","body":${body}}\n{"subject":"a","bodyBase64":"/wA="}` });
    const { out } = await cli('sub --from beginning --limit 3 --json');
    expect(await cli('pub --stream copy', { input: out })).toMatchObject({ code: 0 });
    expect((await stored(q.stream('copy'))).map(({ rawBody }) => rawBody.toString('latin1'))).toEqual([
      body,
      body,
      '\xff\0',
    ]);
  });

  it('keeps numbers as they were written, in metadata too', async () => {
    const { box, cli } = await setUpCli();
    const bodies = ['1.10', '-0', '{"a":[1e2,1E+2,100.0,0.0000001,9007199254740993],"1.0":"1.0 \\" 2.0"}'];
    const metadata = String.raw`{ "id": 12345678901234567891, "rate": [1.10], "by": "\uD83D\uDE00" }`;
    const input = bodies
      .map((body) => `{"subject":"a", "metadata": ${metadata}, "body": ${body}}`)
      .join('\n');
    expect(await cli('pub --metadata by=import --metadata run=7', { input })).toMatchObject({ code: 0 });
    const rows = await box.query(
      `SELECT convert_from(body, 'UTF8') AS body, metadata::text FROM ${box.schema}.kanthorq_stream_default ORDER BY id`,
    );
    const kept = '{"by": "😀", "id": 12345678901234567891, "run": "7", "rate": [1.10]}';
    expect(rows).toEqual(bodies.map((body) => ({ body, metadata: kept })));
  });

  it('names a bad line, and publishes nothing', async () => {
    const { cli, stored } = await setUpCli();
    const cases: [string | Buffer, RegExp][] = [
      [`${GOOD.repeat(12_000)}{"subject":"a b","body":1}`, /line 12001: "subject" must be/],
      [`${GOOD}\r\n{"subject":"a","body":1\n${GOOD}`, /line 3: its JSON is unfinished/],
      [`${GOOD}{"subject":"a,"body":1}\n${GOOD}`, /line 2: its JSON is unfinished/],
      [`${GOOD}{subject:"a"}`, /line 2: it is not valid JSON/],
      [`${GOOD}{"subject":"a"}`, /line 2: it has no "body"/],
      [`${GOOD}{"subject":"a","body":1,"metdata":{}}`, /line 2: an event has no field "metdata"/],
      [`${GOOD}{"subject":"a","body":1,"deliverAt":"2030-02-30"}`, /line 2: "deliverAt"/],
      [`${GOOD}{"subject":"a","bodyBase64":"!"}`, /line 2: "bodyBase64" is not Base64/],
      [`${GOOD}{"subject":"a","body":1,"metadata":{"a":1e999999}}`, /line 2: the number "1e999999"/],
      [
        `${GOOD}{"subject":"a","body":1,"metadata":{"a":1.0,"b":"\\uD800"}}`,
        /line 2: "metadata" holds a NUL/,
      ],
      [`${GOOD}{"subject":"a","body":1,"metadata":[1.0]}`, /line 2: "metadata" must be/],
      [`${GOOD}subject,body`, /line 2: an event is a JSON object/],
      [`[\n${GOOD},\n{"subject":7,"body":1}]`, /line 4: "subject" must be/],
      [`[\n${GOOD}`, /line 3: the array has no "]"/],
      [Buffer.from(`${GOOD}{"subject":"a","body":"é"}`, 'latin1'), /line 2: it is not valid UTF-8/],
    ];
    for (const [input, message] of cases) {
      expect(await cli('pub', { input })).toMatchObject({
        code: 2,
        out: '',
        err: expect.stringMatching(message),
      });
    }
    expect(await stored()).toEqual([]);
  });

  it('publishes nothing when it is interrupted', async () => {
    const { begin, stored } = await setUpCli();
    const { stdin, interrupt } = begin('pub');
    for (let chunk = 0; chunk < 3; chunk++)
      await new Promise((resolve) => stdin.write(GOOD.repeat(6000), resolve));
    expect(await interrupt()).toMatchObject({
      code: 130,
      err: expect.stringContaining('Nothing was published'),
    });
    expect(await stored()).toEqual([]);
  });

  it('explains wrong options', async () => {
    const { cli } = await setUpCli();
    const cases = [
      ['pub', /Give --subject and --body, or --file/],
      ['pub --subject a', /both --subject and --body/],
      ['pub --subject a --body hello', /not JSON.*--raw/],
      ['pub --subject a.* --body 1', /Nothing was published: "subject" must be/],
      ['pub --subject a --body 1 --count 1.5', /whole number/],
      ['pub --subject a --body 1 --metadata x', /key=value/],
      ['pub --file missing.jsonl', /Cannot read "missing.jsonl"/],
      ['pub --file .', /it is a directory/],
      ['pub --file x --count 2', /cannot be used with/],
    ] as const;
    for (const [args, message] of cases) {
      expect(await cli(args, { terminal: true })).toMatchObject({
        code: 2,
        err: expect.stringMatching(message),
      });
    }
  });
});
