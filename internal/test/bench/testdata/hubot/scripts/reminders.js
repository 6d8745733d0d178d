module.exports = (robot) => {
  robot.brain.set('reminders', []);
  robot.hear(/!reminders/, () => `${robot.brain.get('reminders').length} are set`);

  const sweep = () => {
    const due = robot.brain.get('reminders').filter((reminder) => reminder.at < Date.now());
    robot.log('INFO', `${due.length} reminders are due`);
  };
  setInterval(() => {
    try {
      sweep();
    } catch (err) {
      robot.log('ERROR', err.stack);
    }
  }, 1000);
};
