export { type ForwardingLeg, forwardMark, mergeMarks } from './marks.js';
export { ReportRescaler } from './report-rescaler.js';
export { withoutEcnReports } from './without-reports.js';
