// The config keys that the Splunk HEC receiver and exporter share.
import { z } from 'zod';
import { section } from '../../config/fields.ts';

const attribute = (fallback: string, of: string) =>
  z.string().min(1).default(fallback).describe(`The attribute that has an event's ${of}.`);

export const metadataAttributes = () =>
  section({
    host: attribute('host.name', 'host'),
    source: attribute('com.splunk.source', 'source'),
    sourcetype: attribute('com.splunk.sourcetype', 'source type'),
    index: attribute('com.splunk.index', 'index'),
  }).prefault({});
