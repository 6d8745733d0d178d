module.exports = (robot) => {
  robot.hear(/!roll/, () => `You rolled ${1 + Math.floor(6 * Math.random())}`);
};
