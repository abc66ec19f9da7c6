//! The options that say how to reach remote workers.

use std::path::Path;

use crate::BackendKind;
use crate::backend::Prices;
use crate::error::{Error, Result};
use crate::store::{self, Location};

/// How to reach remote workers and their store. HTTP workers also need the secret in `OSN_TOKEN`.
#[derive(Debug, Clone, Default, clap::Args)]
#[non_exhaustive]
pub struct Remote {
    /// The name or ARN of the function, for --backend lambda
    #[arg(long, value_name = "NAME")]
    pub function: Option<String>,
    /// The URL of the workers, for --backend http; their secret is read from OSN_TOKEN
    #[arg(long, value_name = "URL")]
    pub endpoint: Option<String>,
    /// Where remote workers find the data: s3://BUCKET/PREFIX or a folder [default: an imported DATA's own]
    #[arg(long, value_name = "URL")]
    pub store: Option<String>,
    /// Send the token to an http:// endpoint that is not on this machine
    #[arg(long)]
    pub insecure_http: bool,
    /// US dollars for each gb-second, request, get and put, as in gb-second=1.3e-5,put=0 [default: AWS's]
    #[arg(long, value_name = "UNIT=USD,...")]
    pub prices: Option<String>,
    /// The location of the data, where that may be an imported set.
    #[arg(skip)]
    data_store: Option<String>,
}

impl Remote {
    /// Refuses options that `backend` needs and lacks, or has no use for.
    pub(crate) fn check(&self, backend: BackendKind) -> Result<()> {
        let (is_lambda, is_http) = (backend == BackendKind::Lambda, backend == BackendKind::Http);
        let problem = if self.function.is_some() && !is_lambda {
            "--function is for --backend lambda; add that, or drop it"
        } else if (self.endpoint.is_some() || self.insecure_http) && !is_http {
            "--endpoint and --insecure-http are for --backend http; for a Lambda emulator set AWS_ENDPOINT_URL_LAMBDA"
        } else if self.prices.is_some() && backend == BackendKind::Local {
            "--prices has nothing to price on --backend local; drop it"
        } else if self.function.is_none() && is_lambda {
            "--backend lambda needs --function NAME"
        } else if self.endpoint.is_none() && is_http {
            "--backend http needs --endpoint URL"
        } else {
            return self.checked_prices(Prices::default()).map(drop);
        };
        Err(Error::Usage(problem.into()))
    }

    /// Lets a run on an imported data set do without `--store`.
    pub(crate) fn default_store_from(&mut self, data: &Path) {
        self.data_store = data.to_str().filter(|data| store::is_imported(data)).map(String::from);
    }

    pub(crate) fn store_location(&self) -> Result<Location> {
        let missing = || {
            Error::Usage("remote workers read the data from a store; give one with --store s3://BUCKET/PREFIX".into())
        };
        Location::parse(self.store.as_ref().or(self.data_store.as_ref()).ok_or_else(missing)?)
    }

    /// `default`, but for what the user has set. [`Self::check`] has refused what cannot be read.
    pub(crate) fn prices(&self, default: Prices) -> Prices {
        self.checked_prices(default).unwrap_or(default)
    }

    fn checked_prices(&self, mut prices: Prices) -> Result<Prices> {
        for setting in self.prices.iter().flat_map(|settings| settings.split(',')) {
            let refusal = || {
                Error::Usage(format!(
                    "--prices: {setting:?} is not UNIT=USD, with gb-second, request, get or put as the unit"
                ))
            };
            let (unit, dollars) = setting.split_once('=').ok_or_else(refusal)?;
            let price = match unit.trim() {
                "gb-second" => &mut prices.gb_second,
                "request" => &mut prices.request,
                "get" => &mut prices.get,
                "put" => &mut prices.put,
                _ => return Err(refusal()),
            };
            *price = dollars
                .trim()
                .parse()
                .ok()
                .filter(|usd: &f64| usd.is_finite() && *usd >= 0.0)
                .ok_or_else(refusal)?;
        }
        Ok(prices)
    }
}

#[cfg(test)]
mod tests {
    use super::*;

    #[test]
    fn given_prices_replace_only_their_own_units() {
        let priced = |text: &str| Remote { prices: Some(text.into()), ..Remote::default() };
        assert_eq!(
            priced("put=0, gb-second=2e-5").prices(Prices::AWS),
            Prices { put: 0.0, gb_second: 2e-5, ..Prices::AWS }
        );
        for text in ["", "put", "put=-1", "put=nan", "hour=1"] {
            assert!(priced(text).check(BackendKind::Simulated).is_err(), "{text}");
        }
    }
}
