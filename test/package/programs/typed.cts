// Only compiled: require() finds the types too.
import main = require('ecn-rtp');
import testing = require('ecn-rtp/testing');

export const mark: main.Ecn = main.Ecn.Ce;
export const clock: main.Clock = new testing.VirtualClock();
