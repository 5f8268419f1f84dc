package api

import (
	"context"
	"encoding/json"
	"fmt"
	"time"
)

// heartbeat keeps proxies from closing a quiet stream, and finds out that a client has gone.
const heartbeat = 15 * time.Second

// streamEvents sends server-sent events. Nothing is replayed: a client that connects, or is cut off for falling
// behind, reads the views afresh.
func (s *Server) streamEvents(r *request) error {
	if err := r.check(); err != nil {
		return err
	}
	release, err := s.limits.streams.take("event streams")
	if err != nil {
		return err
	}
	defer release()
	ctx, cancel := context.WithCancel(r.Request.Context())
	defer cancel()
	defer context.AfterFunc(s.stopping, cancel)()
	events, beat := s.backend.Subscribe(ctx), time.NewTicker(heartbeat)
	defer beat.Stop()

	r.Header("Content-Type", "text/event-stream")
	r.Header("X-Accel-Buffering", "no")
	for message := "retry: 2000\n\n"; ; {
		if _, err := fmt.Fprint(patient{r.Writer}, message); err != nil {
			return nil
		}
		r.Writer.Flush()
		select {
		case <-ctx.Done():
			return nil
		case <-beat.C:
			message = ":\n\n"
		case event, open := <-events:
			if !open {
				return nil
			}
			data, _ := json.Marshal(event) // It holds only strings and a number.
			message = fmt.Sprintf("event: %s\ndata: %s\n\n", event.Kind, data)
		}
	}
}
