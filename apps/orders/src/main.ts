import 'reflect-metadata';
import { Logger } from '@nestjs/common';
import { NestFactory } from '@nestjs/core';
import { KanthorQ } from 'nestjs-kanthorq';
import { AppModule } from './app.module.js';
import { Tour } from './tour.js';

const logger = new Logger('Shop');

const app = await NestFactory.create(AppModule);
// On SIGTERM and Ctrl-C, running handlers finish and the rest of the work goes back to the queue.
app.enableShutdownHooks();
await app.listen(process.env.PORT ?? 3000, '127.0.0.1');
const url = await app.getUrl();

await new Tour(url, app.get(KanthorQ)).play();

if (process.argv.includes('--once')) {
  await app.close();
} else {
  const order = JSON.stringify({ email: 'you@example.com', sku: 'tea', quantity: 1 });
  logger.log(`Dashboard: ${url}/kanthorq`);
  logger.log(`Place an order: curl ${url}/orders -H 'content-type: application/json' -d '${order}'`);
  logger.log('Ctrl-C stops the shop.');
}
