import { Injectable, Module } from '@nestjs/common';
import { TypeOrmModule } from '@nestjs/typeorm';
import { DataSource, type DataSourceOptions } from 'typeorm';

@Injectable()
export class DatabaseConfig {
  readonly url: string | undefined = process.env.DATABASE_URL;
  /** The shop's tables stay apart from whatever else the database holds. */
  readonly schema: string = 'kanthorq_example_shop';
}

/** An app in production would run migrations instead. */
async function connectAndCreateTables(options: DataSourceOptions & { schema?: string }): Promise<DataSource> {
  const dataSource = await new DataSource(options).initialize();
  await dataSource.query(`CREATE SCHEMA IF NOT EXISTS "${options.schema}"`);
  await dataSource.synchronize();
  return dataSource;
}

@Module({
  imports: [
    TypeOrmModule.forRootAsync({
      extraProviders: [DatabaseConfig],
      inject: [DatabaseConfig],
      useFactory: ({ url, schema }: DatabaseConfig) => ({
        type: 'postgres',
        url,
        schema,
        autoLoadEntities: true,
        installExtensions: false,
        retryAttempts: 1,
      }),
      dataSourceFactory: (options) => connectAndCreateTables(options as DataSourceOptions),
    }),
  ],
})
export class DatabaseModule {}
