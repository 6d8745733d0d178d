package e2e

import (
	"fmt"
	"slices"
	"strings"
	"testing"

	"github.com/bwmarrin/discordgo"

	"github.com/bwaa-net/bwaa/internal/test/mockdiscord"
	"github.com/bwaa-net/bwaa/internal/test/testenv"
)

func TestChatOnDiscord(t *testing.T) {
	t.Parallel()
	w, discord, ann := newWorld(t), &mockdiscord.Server{}, discordgo.User{ID: "7"}
	w.joinChatting(2,
		fmt.Sprintf("chat:\n  discord: {token: %q, api_url: %s/api/v9, pace: {burst: 100}}\n",
			mockdiscord.Token("1{{bot}}"), testenv.Must(w.Serve(discord))))
	posts := func(having string) []mockdiscord.Post {
		return slices.DeleteFunc(discord.Posts(), func(p mockdiscord.Post) bool {
			return !strings.Contains(p.Content, having) &&
				(len(p.Embeds) == 0 || !strings.Contains(p.Embeds[0].Description, having))
		})
	}
	var asked []string
	ask := func(command, having string) mockdiscord.Post {
		t.Helper()
		discord.Say(mockdiscord.Channel, ann, command)
		asked = append(asked, having)
		w.eventually(command+" is answered", func() bool { return len(posts(having)) > 0 })
		return posts(having)[0]
	}
	roundUp := func(word string) {
		t.Helper()
		w.eventually("both bots are there", func() bool {
			discord.Say(mockdiscord.Channel, ann, ".only0 "+word)
			discord.Say(mockdiscord.Channel, ann, ".only1 "+word)
			return len(posts(word+" by 0")) > 0 && len(posts(word+" by 1")) > 0
		})
	}
	roundUp("first")

	// The mock's IDs are all 10110001 modulo 256.
	const mark = "\u200b\u200d\u200c\u200d\u200d\u200c\u200c\u200c\u200d\u200b"
	for _, place := range []string{ask(".echo @everyone", "@everyone").Content,
		ask(".help", ".only0 .only1").Embeds[0].Title,
		ask(".echo "+strings.Repeat("long", 498), "longlong").Embeds[0].Description} {
		if !strings.HasPrefix(place, mark) {
			t.Errorf("%+.60q lacks the mark", place)
		}
	}
	for i := range 20 {
		discord.Say(mockdiscord.Channel, ann, fmt.Sprintf(".echo #%d", i))
		asked = append(asked, fmt.Sprintf("#%d by", i))
	}
	discord.Say(mockdiscord.Channel, discordgo.User{ID: "8", Bot: true}, ".echo another bot")
	discord.Limit("10", 1)
	ask(".echo limited", "limited by")
	ask(".slow", "at last")

	discord.Drop()
	w.awaitWarning(w.clerk(), "not connected to Discord")
	roundUp("again")
	discord.Kick("10")
	ask(".echo kicked", "kicked by 1")

	for _, text := range asked {
		if got := posts(text); len(got) != 1 || got[0].Pings {
			t.Errorf("%q is in %d replies, or one that pings", text, len(got))
		}
	}
	if len(posts("another bot")) > 0 {
		t.Error("a bot was answered")
	}
}

func TestNodesThatShareADiscordAccountRunACommandOnceWhereverItIsSaid(t *testing.T) {
	t.Parallel()
	w, discord, ann := newWorld(t), &mockdiscord.Server{}, discordgo.User{ID: "7"}
	w.joinChatting(2,
		fmt.Sprintf("chat:\n  discord: {token: %q, api_url: %s/api/v9, pace: {burst: 100}}\n",
			mockdiscord.Token(mockdiscord.Confidant), testenv.Must(w.Serve(discord))))
	for i, channel := range []string{mockdiscord.Direct, mockdiscord.Thread} {
		posted := func(text string) bool {
			return slices.ContainsFunc(discord.Posts(), func(p mockdiscord.Post) bool {
				return p.ChannelID == channel && strings.Contains(p.Content, text)
			})
		}
		w.eventually("both bots are there", func() bool {
			discord.Say(channel, ann, ".only0 here")
			discord.Say(channel, ann, ".only1 here")
			return posted("here by 0") && posted("here by 1")
		})
		discord.Say(channel, ann, ".deploy")
		w.eventually("it is deployed", func() bool { return posted("deployed") })
		if runs := strings.Count(w.readMark("deploys"), "ran"); runs != i+1 {
			t.Fatalf("%d commands ran %d times", i+1, runs)
		}
	}
}

func TestAReloadChangesThePrefixAndCommandsBesideTheReleasedBuild(t *testing.T) {
	t.Parallel()
	w, ann := newWorld(t), discordgo.User{ID: "7"}
	discord := &mockdiscord.Server{Denied: map[string]int64{"10": discordgo.PermissionSendMessagesInThreads}}
	layer := fmt.Sprintf("chat:\n  discord: {token: %q, api_url: %s/api/v9, pace: {burst: 100}}\n",
		mockdiscord.Token("1{{bot}}"), testenv.Must(w.Serve(discord)))
	layer += "  prefix: '.'\n  commands:\n    echo: {run: 'echo $1 by {{bot}}'}\n    only{{bot}}: {run: 'echo $1'}\n"
	released := buildReleased(t)
	for _, binary := range []string{w.Binary, released, w.Binary} {
		spec := w.spec()
		spec.Final = layer
		n := w.add(spec)
		n.Binary = binary
		w.up(n)
	}
	count := func(text string) int {
		return len(slices.DeleteFunc(discord.Posts(), func(p mockdiscord.Post) bool {
			return !strings.Contains(p.Content, text)
		}))
	}
	insist := func(command, word string) {
		t.Helper()
		w.eventually(command+" is answered", func() bool {
			discord.Say(mockdiscord.Channel, ann, command+" "+word)
			return count(word) > 0
		})
	}
	ask := func(channel, command, word string) {
		t.Helper()
		discord.Say(channel, ann, command+" "+word)
		w.eventually(word+" is answered", func() bool { return count(word+" by") > 0 })
	}
	for i := range 3 {
		insist(fmt.Sprint(".only", i), fmt.Sprint("here", i))
	}
	ask(mockdiscord.Channel, ".echo", "channel")
	ask(mockdiscord.Thread, ".echo", "thread")

	first := w.Nodes()[0]
	w.rewrite(first, "prefix: '.'", "prefix: '!'")
	w.rewrite(first, "only0:", "fresh:")
	contains(t, w.run(first, 0, "reload"), "chat.prefix", "chat.commands")
	insist("!fresh", "reloaded")
	discord.Say(mockdiscord.Channel, ann, "!only0 removed")
	ask(mockdiscord.Channel, ".echo", "old")
	ask(mockdiscord.Channel, "!echo", "new")
	for text, want := range map[string]int{
		"channel by": 1, "thread by": 1, "old by": 1, "old by 0": 0, "new by 0": 1, "removed": 0,
	} {
		if got := count(text); got != want {
			t.Errorf("%q is in %d replies, want %d", text, got, want)
		}
	}
}
