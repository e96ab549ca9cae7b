// Writes src/api/schema.d.ts from the OpenAPI document of the binary in DECIMUX_BIN.
import { writeFileSync } from 'node:fs';
import openapiTS, { astToString } from 'openapi-typescript';
import { Server } from '../test/helpers/server.js';

const server = await Server.demo();
const document = await server.api('GET', 'openapi.json').finally(() => server.stop());

const { openapi, info, components } = document;
const schemas = await openapiTS({ openapi, info, components }, { defaultNonNullable: false });
const type = ({ $ref }) => `components["schemas"]["${$ref.split('/').pop()}"]`;
const methods = Object.entries(document['x-websocket'].methods).map(
  ([name, { params, result }]) => `    ${name}: { params: ${type(params)}; result: ${type(result)} };\n`,
);
writeFileSync(
  new URL('../src/api/schema.d.ts', import.meta.url),
  '// Generated from the OpenAPI document by `npm run types`.\n\n' +
    `${astToString(schemas)}export interface methods {\n${methods.join('')}}\n`,
);
