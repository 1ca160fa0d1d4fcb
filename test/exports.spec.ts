import 'reflect-metadata';
import * as nest from 'nestjs-kanthorq';
import * as core from 'nestjs-kanthorq/core';
import * as dashboard from 'nestjs-kanthorq/dashboard';
import * as microservices from 'nestjs-kanthorq/microservices';
import * as terminus from 'nestjs-kanthorq/terminus';
import * as testing from 'nestjs-kanthorq/testing';
import { expect, it } from 'vitest';

const CORE = `
  ClaimLostError ClassSerializer DiscardError DuplicateEventError DuplicateMessageIdError InvalidEventError KanthorQ KanthorQError
  MessageHandlerRegister MessageIdMismatchError MessageNotFoundError MessageStore OptimisticConcurrencyError
  Publisher SendOutcomeUnknownError Subscription TaskState WriteOutcomeUnknownError defaultCodec defaultSerializer migrationSql`;

const NEST = `${CORE}
  EventBody EventMessage InjectKanthorQ InjectMessageStore InjectProjection InjectPublisher KanthorQModule OnMessage Projection
  Schedule Subscribe getKanthorQToken getMessageStoreToken getProjectionToken getPublisherToken`;

const MICROSERVICES = `
  KANTHORQ_TRANSPORT KanthorQClient KanthorQContext KanthorQRecordBuilder KanthorQServer patternToSubject
  startRelay subjectToPattern`;

// Apps depend on every exported value, so adding or removing one has to be a decision.
it.each([
  ['nestjs-kanthorq', nest, NEST],
  ['core', core, CORE],
  ['microservices', microservices, MICROSERVICES],
  ['testing', testing, 'IsolatedSchema RecordingPublisher buildMessage drain withRecordingPublishers'],
  ['dashboard', dashboard, 'KanthorQDashboardModule'],
  ['terminus', terminus, 'KanthorQHealthIndicator'],
])('%s exports these values and no others', (_name, entryPoint, names) => {
  expect(Object.keys(entryPoint).toSorted()).toEqual(names.trim().split(/\s+/).toSorted());
});
