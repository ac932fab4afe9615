//! A route and the least role that may use it.
//!
//! A handler reaches the router only through [`Route::mount`], which adds the check of the role.

use std::borrow::Cow;
use std::sync::Arc;

use axum::Router;
use axum::handler::Handler;
use axum::http::Method;
use axum::middleware;
use axum::routing::{MethodFilter, MethodRouter, on};
use quadmill_database::Role;
use serde::Serialize;

use super::{Shared, authorization};

pub struct Route {
    listing: RouteInfo,
    handler: MethodRouter<Arc<Shared>>,
}

/// A route as `/admin/routes` shows it.
#[derive(Clone, Serialize)]
pub struct RouteInfo {
    pub method: String,
    pub path: Cow<'static, str>,
    pub role: Role,
}

impl Route {
    /// A route for GET answers HEAD too.
    pub fn new<T: 'static>(
        method: Method,
        path: impl Into<Cow<'static, str>>,
        role: Role,
        handler: impl Handler<T, Arc<Shared>>,
    ) -> Self {
        let listing = RouteInfo { method: method.to_string(), path: path.into(), role };
        // Only a made-up method has no filter, and the test of all routes would notice that.
        let filter = MethodFilter::try_from(method).unwrap_or(MethodFilter::TRACE);
        Self { listing, handler: on(filter, handler) }
    }

    /// The same route for the store that the path names.
    pub(super) fn of_repository(mut self) -> Self {
        self.listing.path = format!("/repositories/{{repository}}{}", self.listing.path).into();
        self
    }

    pub(super) fn listing(&self) -> RouteInfo {
        self.listing.clone()
    }

    pub(super) fn mount(
        self,
        router: Router<Arc<Shared>>,
        shared: &Arc<Shared>,
    ) -> Router<Arc<Shared>> {
        let state = (Arc::clone(shared), self.listing.role);
        let authorizer = middleware::from_fn_with_state(state, authorization::admit);
        router.route(&self.listing.path, self.handler.route_layer(authorizer))
    }
}
