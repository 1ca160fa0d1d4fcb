// Every later release must pass this with version-1.sql as it is.
import { testDump } from './dump.js';

testDump(1);
