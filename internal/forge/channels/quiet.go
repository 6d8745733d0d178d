package channels

import (
	"context"
	"fmt"
	"slices"
	"strings"
	"time"

	"github.com/bwaa-net/bwaa/bwaadcast"
	"github.com/bwaa-net/bwaa/internal/cluster/peer"
	"github.com/bwaa-net/bwaa/internal/forge"
	"github.com/bwaa-net/bwaa/netcache"
)

// A quiet bot's comment keeps its latest posts within these limits, and always the whole of the last batch.
const (
	keptPosts = 50
	keptBytes = 60_000 // which leaves room for the signature within 65,536 characters
)

// commentNote, with a channel's name, is the note that keeps an ownComment.
const commentNote = "channel-comment/"

// A place is where one bot's comment belongs.
type place struct {
	Repo  string        `json:"repo"`
	Issue int           `json:"issue"`
	User  string        `json:"user"`
	Addr  netcache.Addr `json:"addr"`
}

// An ownComment is the comment that a quiet bot edits in one channel. Each edit is made from this
// and never from what the forge has, so it also undoes whatever a writer has done to the comment.
type ownComment struct {
	Place place            `json:"place"`
	ID    int64            `json:"id"`
	Batch string           `json:"batch"` // the last that it took
	Posts []bwaadcast.Post `json:"posts"`
}

func (t *Issues) placeOf(r route) place {
	return place{strings.ToLower(r.site.name()), r.issues[0], strings.ToLower(r.user), t.Node.Addr()}
}

func (t *Issues) ownComment(c bwaadcast.Channel) ownComment {
	own, known := t.comments[c]
	if !known {
		if t.Notes.Note(commentNote+string(c), &own) != nil {
			own = ownComment{} // the comment is looked for
		}
		t.remember(c, own)
	}
	return own
}

func (t *Issues) remember(c bwaadcast.Channel, own ownComment) {
	if t.comments == nil {
		t.comments = map[bwaadcast.Channel]ownComment{}
	}
	t.comments[c] = own
}

// Unprepared reports whether a quiet bot that has joined lacks its comment in a channel. The outbox
// then sends an empty batch, so that the comment is there before a trial needs it.
func (t *Issues) Unprepared(c bwaadcast.Channel) bool {
	if !t.Config.Bwaadcast.Quiet {
		return false
	}
	r := t.route(c)
	return r.quiet && r.user != "" && len(r.issues) > 0 && t.ownComment(c).Place != t.placeOf(r)
}

// sendQuietly adds a batch to the bot's own comment. Doing that twice gives the same comment.
func (t *Issues) sendQuietly(ctx context.Context, r route, batch bwaadcast.Batch) error {
	if claims := clerksIn(batch.Posts); batch.Channel == bwaadcast.Netinit && len(claims) > 0 {
		switch stands, err := t.claimStands(ctx, r, claims[len(claims)-1]); {
		case err != nil:
			return err
		case !stands:
			return r.site.post(ctx, r.issues[0], batch)
		}
	}
	own := t.ownComment(batch.Channel)
	if batch.ID != "" && own.Batch == batch.ID {
		return nil
	}
	if here := t.placeOf(r); own.Place != here {
		moved := ownComment{Place: here}
		if batch.Channel == bwaadcast.Rank { // a clerk does not read the issue that was closed
			moved.Posts = own.Posts[max(0, len(own.Posts)-1):]
		}
		own = moved
	}
	own.Batch, own.Posts = batch.ID, slices.Concat(own.Posts, batch.Posts)
	body, err := t.fit(&own, len(batch.Posts))
	if err != nil {
		return err
	}
	if own.ID, err = t.write(ctx, r.site, own, batch, body); err != nil {
		return err
	}
	t.remember(batch.Channel, own)
	// The post has arrived. Without the note, a restart costs only some of the earlier ones.
	_ = t.Notes.SetNote(commentNote+string(batch.Channel), own)
	return nil
}

// fit drops a comment's oldest posts until it is within the limits or has only the fresh ones, and returns its body.
func (t *Issues) fit(own *ownComment, fresh int) (string, error) {
	if len(own.Posts) == 0 {
		return sign(t.Key, own.Place.Addr,
			fmt.Sprintf("I am the bot at `%s`. I will edit my latest posts into this comment.", own.Place.Addr)), nil
	}
	own.Posts = own.Posts[max(0, len(own.Posts)-max(keptPosts, fresh)):]
	for {
		body, err := Format(bwaadcast.Batch{ID: own.Batch, Posts: own.Posts})
		if err != nil || len(body) <= keptBytes || len(own.Posts) <= max(fresh, 1) {
			return sign(t.Key, own.Place.Addr, body), err
		}
		own.Posts = own.Posts[1:]
	}
}

// write edits the bot's comment, and makes a new one only if the issue has none.
func (t *Issues) write(
	ctx context.Context, s site, own ownComment, batch bwaadcast.Batch, body string,
) (id int64, err error) {
	if own.ID != 0 {
		if err := s.EditComment(ctx, priority(batch), own.ID, body); !forge.Missing(err) {
			return own.ID, err
		}
	}
	switch id, err = t.find(ctx, s, own.Place); {
	case err != nil:
		return 0, err
	case id == 0:
		return s.CommentOnIssue(ctx, priority(batch), own.Place.Issue, body)
	case len(batch.Posts) == 0:
		return id, nil // what it holds may be all that is left of the bot's rank
	}
	return id, s.EditComment(ctx, priority(batch), id, body)
}

// find returns the bot's comment, or 0. A bot that has lost its disk has a new key, and goes by its address.
func (t *Issues) find(ctx context.Context, s site, p place) (id int64, _ error) {
	comments, err := s.Comments(ctx, p.Issue, time.Time{})
	for _, comment := range comments {
		signed, ok := parseSigned(comment.Body)
		switch {
		case !ok || signed.addr != p.Addr || !strings.EqualFold(comment.Author.Login, p.User):
		case signed.key == keyOf(t.Key):
			return comment.ID, err
		case id == 0:
			id = comment.ID
		}
	}
	return id, err
}

// claimStands reports whether this clerk is already the last to have claimed the office, in a comment that
// nobody has edited. Another would tell a reader nothing, and a clerk introduces itself at every start and upgrade.
func (t *Issues) claimStands(ctx context.Context, r route, claim peer.Target) (bool, error) {
	comments, err := r.site.Comments(ctx, r.issues[0], time.Time{})
	claims := clerksIn(postsIn(comments, bwaadcast.Netinit, func(login string) bool {
		return strings.EqualFold(login, r.user) || strings.EqualFold(login, clerkUser(t.Config))
	}))
	return len(claims) > 0 && claims[len(claims)-1] == claim, err
}
