/** Nest's `Logger` and `console` both fit. */
export interface KanthorQLogger {
  log(message: string): void;
  warn(message: string): void;
  error(message: string): void;
}

export const consoleLogger: KanthorQLogger = {
  log: (message) => console.info(`[kanthorq] ${message}`),
  warn: (message) => console.warn(`[kanthorq] ${message}`),
  error: (message) => console.error(`[kanthorq] ${message}`),
};

export const silentLogger: KanthorQLogger = { log: () => {}, warn: () => {}, error: () => {} };
