const { createSocket, Ecn, parseRtcp } = require('ecn-rtp');

const receiverReport = Buffer.from('80c9000100000001', 'hex');
const socket = createSocket('udp4', (data, { ecn, dscp }) => {
  console.log(JSON.stringify({ ecn, dscp, type: parseRtcp(data).packets[0].type }));
  socket.close();
});
socket.setEcn(Ecn.Ect1);
socket.setDscp(46);
socket.bind(0, '127.0.0.1', () => socket.send(receiverReport, socket.address().port, '127.0.0.1'));
