// A Discord bot that knows nothing of bwaa.
const { Client, Events, GatewayIntentBits } = require("discord.js");

const { Guilds, GuildMessages, MessageContent } = GatewayIntentBits;
const client = new Client({ intents: [Guilds, GuildMessages, MessageContent] });

client.once(Events.ClientReady, ({ user }) => console.log(`Logged in as ${user.tag}`));
client.on(Events.MessageCreate, (message) => {
  if (!message.author.bot && message.content === "!ping") message.reply("pong").catch(console.error);
});

client.login(process.env.DISCORD_TOKEN);
