import type { SessionFeedback } from '../feedback/feedback.js';
import type { Path } from '../path/path.js';
import type { Agreement } from './agreement.js';
import type { Deadlines } from './deadlines.js';
import type { EventQueue } from './events.js';
import type { Members } from './members.js';
import type { SessionSettings } from './options.js';
import type { Transport } from './transport.js';

/** What a session's sender, receiver and reporter share. Nothing here refers back to any of them. */
export interface Context {
  readonly settings: SessionSettings;
  readonly agreement: Agreement;
  readonly transport: Transport;
  readonly events: EventQueue;
  readonly deadlines: Deadlines;
  readonly members: Members;
  readonly path: Path;
  readonly feedback: SessionFeedback;
}
