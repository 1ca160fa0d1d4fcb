import { suite } from '../vitest.config.js';

export default suite({ include: ['test/orms/*.contract.ts'], maxWorkers: 2 });
