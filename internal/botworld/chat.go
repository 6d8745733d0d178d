package botworld

// A chatRoom is the mock IRC server of a show.
type chatRoom struct{}

// joinChat configures a node, which has not started yet, for the show's IRC server.
func (s *show) joinChat(*Node) error { return nil }

// inviteToChat tells the user how to join it.
func (s *show) inviteToChat() {}
