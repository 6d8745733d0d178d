// A chat bot in Hubot's manner: all that it does is in scripts/, and a broken script does not stop the others.
const fs = require('node:fs');
const net = require('node:net');
const path = require('node:path');
const readline = require('node:readline');

const log = (level, text) => console.log(`[${new Date()}] ${level} ${text}`);
const listeners = [];
const robot = { brain: new Map(), log, hear: (pattern, answer) => listeners.push({ pattern, answer }) };

const folder = path.join(__dirname, 'scripts');
for (const file of fs.readdirSync(folder)) {
  try {
    require(path.join(folder, file))(robot);
  } catch (err) {
    log('ERROR', `Unable to load ${path.join(folder, file)}: ${err.stack}`);
  }
}

const [host, port] = process.env.IRC_SERVER.split(':');
const nick = `hubot${Math.floor(1000 * Math.random())}`;
const socket = net.connect(port, host);
const send = (line) => socket.write(`${line}\r\n`);
send(`NICK ${nick}`);
send(`USER ${nick} 0 * :A bot`);
readline.createInterface({ input: socket }).on('line', (line) => {
  const [first, verb] = line.split(' ');
  if (first === 'PING') send(`PONG ${verb}`);
  if (verb === '001') {
    log('INFO', `Connected as ${nick}`);
    send('JOIN #bots');
  }
  for (const { pattern, answer } of verb === 'PRIVMSG' ? listeners : []) {
    if (pattern.test(line)) send(`PRIVMSG #bots :${answer()}`);
  }
});
